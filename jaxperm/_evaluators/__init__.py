"""What a change to a sequence costs: by sums, by a resumed scan, as a makespan, or by all of `evaluate`."""
