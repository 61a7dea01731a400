"""An audit for people to read: findings, tables, the page and the workbook."""
