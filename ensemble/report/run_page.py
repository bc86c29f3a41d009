def run_report(r):
    return "x"
