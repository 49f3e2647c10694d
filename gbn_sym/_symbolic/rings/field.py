from .expression_field import ExpressionField as Field  # noqa: F401  # OLD NAME
