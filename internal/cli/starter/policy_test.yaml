# What this policy is meant to decide. `pdp test` on this directory checks it.

cases:
  - name: editors edit the whole site
    subject: user:ann
    action: edit
    resource: section:news
    expect: allow

  - name: authors edit their pages
    request: {method: PUT, url: /news/hello, headers: {x-user: bob}}
    expect: allow

  - name: a locked page is closed to its author
    request: {method: PUT, url: /news/terms, headers: {x-user: bob}}
    expect: deny
    reason: no_grant

  - name: visitors do not read drafts
    request: {method: GET, url: /drafts/plan}
    expect: deny
    reason: denied
