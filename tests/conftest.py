from importlib.util import find_spec


def pytest_report_header():
    """The same tests run on the checkout, on an installed wheel and on the sanitizers' builds."""
    spec = find_spec("maxrm")
    return f"maxrm: {spec.origin if spec else 'not installed'}"
