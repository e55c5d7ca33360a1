"""Ruin and recreate for any problem whose lists can be scored one by one."""
