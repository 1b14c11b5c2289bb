subject:
  - header: x-user
    template: "user:{value}"
routes:
  - path: /posts/{id}
    methods: {PUT: edit}
    resource: "post:{id}"
