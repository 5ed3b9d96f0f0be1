"""The entropy problem alone: nothing here knows what a pixel or an angle is."""
