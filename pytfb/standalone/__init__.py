"""The outcome models as functions of their own, with the fields of their R counterparts."""
