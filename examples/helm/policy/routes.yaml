subject:
  - principal: true # the mTLS peer, in a mesh
anonymous: anonymous
everyone: group:everyone
routes:
  - name: page
    path: /{section}/{page}
    methods: {GET: read}
    resource: "page:{section}/{page}"
    parents: ["section:{section}"]
