"""The ``optfish`` command, put together from each study's own."""
