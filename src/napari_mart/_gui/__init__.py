"""The plugin's widgets, which display its models. Nothing else imports Qt."""
