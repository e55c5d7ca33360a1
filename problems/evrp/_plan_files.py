"""Plans as CSV and GeoJSON."""

from ..routing._route_files import FILES as FILES
