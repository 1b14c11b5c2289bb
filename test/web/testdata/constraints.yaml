trees:
  db:
    writes: [edit]
    children:
      theme:
        constraint: next in ["light", "dark"]
