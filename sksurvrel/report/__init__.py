"""The tables of a study, as numbers and as text for a paper."""

from sksurvrel.report._compare_models import compare_models
from sksurvrel.report._format_table import format_table
from sksurvrel.report._numbers import format_interval, format_p_value
from sksurvrel.report._survival_table import survival_table
from sksurvrel.report._write_table import write_table

__all__ = ["compare_models", "format_interval", "format_p_value", "format_table", "survival_table", "write_table"]
