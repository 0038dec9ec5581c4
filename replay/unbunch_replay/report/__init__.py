"""HTML reports: their Jinja2 templates, and the charts and number styles that those use."""
