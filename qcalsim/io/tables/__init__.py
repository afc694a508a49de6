"""Tables as instruments, spreadsheets and people save them."""
