"""A study's results as files: the tables, the workbook and the page."""
