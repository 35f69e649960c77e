"""Keys, teams and invites: who this node is, and whom it trusts."""
