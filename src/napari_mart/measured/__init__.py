"""What measured data says by itself, before there is an image: noise, gaps, centre and faults."""
