"""Tables as CSV: `cores` and `shifts`, read by `positions` and `text` as spreadsheets save them."""
