"""The ensemble. Start with `method.py`; `driver.py` spreads it over Ray and resumes it."""
