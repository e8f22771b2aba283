"""What this package offers the others, beyond its public names. None of it is for users."""

from sksurvrel.report._format_table import ratio_text
from sksurvrel.report._models import cause_name
from sksurvrel.report._numbers import check_decimals, format_time
from sksurvrel.report._ratios import REFERENCE, ratio_table, regressions_of, split_term
from sksurvrel.report._withholding import counts_to_withhold
from sksurvrel.report._write_table import csv_file, workbook

__all__ = [
    "REFERENCE",
    "cause_name",
    "check_decimals",
    "counts_to_withhold",
    "csv_file",
    "format_time",
    "ratio_table",
    "ratio_text",
    "regressions_of",
    "split_term",
    "workbook",
]
