"""Tables as people keep them: text, workbooks and data frames. Start at `opening`, which gives a `table`."""
