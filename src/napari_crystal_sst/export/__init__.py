"""Results for other programs: TIFFs, tables and figures."""
