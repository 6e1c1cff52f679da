"""From a forecast and the stock to each item's order."""

from fusecast.orders.plan import orders_for, planned_orders, with_terms

__all__ = ["orders_for", "planned_orders", "with_terms"]
