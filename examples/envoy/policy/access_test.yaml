# What the policy is meant to decide: pdp test examples/envoy/policy
version: 1

cases:
  - name: editors edit every post
    subject: user:ann
    action: edit
    resource: post:welcome
    expect: allow

  - name: authors edit their posts
    subject: user:bob
    action: edit
    resource: post:seed-swap
    expect: allow

  - name: a locked post is closed to its author
    subject: user:bob
    action: edit
    resource: post:agm-minutes
    expect: deny
    reason: no_grant

  - name: a group from a token counts like a stated one
    subject: user:eve
    action: edit
    resource: post:welcome
    facts: ["member_of(user:eve, group:editors)"]
    expect: allow

  - name: visitors read the news
    request: {method: GET, url: /blog/posts/welcome}
    subject: anonymous
    expect: allow

  - name: visitors do not read the members' section
    request: {method: GET, url: /blog/posts/agm-minutes}
    expect: deny
    status: 403

  - name: a suspension beats the grant to all users
    request: {method: POST, url: /blog/posts/welcome/comments, headers: {x-user: mallory}}
    expect: deny
    reason: denied

  - name: a stallholder edits the stall's products
    request: {method: PUT, url: /market/stalls/bakery/products/rye, as: user:dev}
    resource: product:bakery/rye
    expect: allow

  - name: a stallholder does not edit another stall's
    request: {method: PUT, url: /market/stalls/pottery/products/jug, as: user:dev}
    expect: deny
    reason: no_grant

  - name: members book members' events
    request: {method: POST, url: /events/members/agm, as: user:bob}
    expect: allow

  - name: assets are public
    request: {method: GET, url: /static/css/site.css}
    expect: allow

  - name: what no route names is closed
    request: {method: GET, url: /admin, as: user:ann}
    expect: deny
    reason: no_route
