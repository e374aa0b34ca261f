"""Tables as CSV: `cores` and `shifts`, both read through `text`, as spreadsheets save them."""
