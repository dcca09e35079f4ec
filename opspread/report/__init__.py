"""From a result to tables, averages, fits and figures."""
