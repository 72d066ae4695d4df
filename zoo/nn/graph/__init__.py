"""Graph convolutions and graph recurrent networks."""
