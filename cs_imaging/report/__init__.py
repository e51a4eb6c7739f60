"""A comparison as a web page, as a figure, or as a table for a spreadsheet, a program or a paper."""
