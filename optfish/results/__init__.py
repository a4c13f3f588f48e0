"""What all results share: their fields, findings and status, plain tables, and saved files. Knows no study."""
