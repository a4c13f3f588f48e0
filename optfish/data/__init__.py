"""Readers for users' files: tables, yearly series and age-structured assessments."""
