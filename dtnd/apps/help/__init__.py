"""Calls for help: the ER-ACL messages and the ER-ACP conversations of Hassan and Chen-Burger."""
