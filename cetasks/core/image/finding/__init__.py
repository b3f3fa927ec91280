"""Source finding: detection by matched filters, and islands of emission."""
