# How a proxied request becomes a subject, an action and a resource.

subject:
  # Any client can send this header, so it is safe only behind something that
  # sets it itself. Otherwise verify a token in its place:
  #
  # - jwt: {jwks: keys.json, issuer: https://id.example, audience: site, claim: sub}
  #   template: "user:{value}"
  - header: x-user
    template: "user:{value}"

anonymous: anonymous # the subject when there is no header
everyone: group:everyone # every subject is a member

# The first match wins. A request that matches no route is denied.
routes:
  - name: page
    path: /{section}/{page}
    methods: {GET: read, PUT: edit}
    resource: "page:{section}/{page}"
    parents: ["section:{section}"]
