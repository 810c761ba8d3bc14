"""The one reader of users' tables: text with any common separator and encoding, or an .xlsx workbook."""

from drivers.tables.columns import Column, time_column
from drivers.tables.reader import BadRow, Row, TableReader, read_table

__all__ = ["BadRow", "Column", "Row", "TableReader", "read_table", "time_column"]
