"""Style, marks, figures that several studies share, and the report's page. Knows no study."""
