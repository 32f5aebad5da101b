"""What people look at: tables, plots, reports and the live page."""
