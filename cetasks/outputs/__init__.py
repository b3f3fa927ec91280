"""Which files a call writes, safe staging, and a module for each format."""
