"""The Excel workbook beside a report."""
