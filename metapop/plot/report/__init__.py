"""Reports as offline HTML pages: `page` for an assessment, and `viability`. `shell` frames both."""
