"""Tables of measured data, as historians and spreadsheets write them."""

from holdloop.blocks.tables.measurements import Measurements, read_table

__all__ = ["Measurements", "read_table"]
