"""The kinds of leaf. Each module ends with the `LeafKind` that joins the parts of one."""
