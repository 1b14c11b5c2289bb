trees:
  db:
    writes: [edit]
    other_keys: deny
    children:
      settings:
        constraint: subject == "user:red"
        other_keys: deny
        children:
          theme:
            constraint: next in ["light", "dark"]
          page_size:
            constraint: next == null || type(next) == int && next >= 1 && next <= 100
      names:
        children:
          $id:
            constraint: subject == "user:" + id
            children:
              first:
                constraint: type(next) == string && size(next) <= 40
