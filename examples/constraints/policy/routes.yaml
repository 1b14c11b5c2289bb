subject:
  - header: x-user # for the example alone: any client can set it
    template: "user:{value}"
routes:
  - name: db
    path: /db/{rest...}
    methods: {GET: read, PUT: edit, DELETE: edit}
    resource: "db:/{rest...}"
