"""The assessment as one offline HTML page. Start at `page`."""
