"""CSV files and workbooks as rows of text, whatever they are about."""
