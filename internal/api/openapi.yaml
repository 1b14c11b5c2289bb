openapi: 3.1.0
info:
  title: pdp
  version: "1"
  summary: The HTTP API of a policy decision point that proves its answers.
  description: |
    Input is read strictly: an unknown or repeated parameter or key is an error, except in AuthZEN's calls,
    which ignore unknown keys. Answers may gain keys and reasons, so a client should ignore those that it does not know.
    In a body, `null` for an optional key counts as leaving it out, except that `next` and `prev` may be null.
    Every GET also answers HEAD. Lengths are limits in bytes of UTF-8.

    The checks of Envoy and other proxies, the health probes and the peers' feeds are on listeners of their own.
servers:
  - url: /
tags:
  - {name: Decisions, description: Ask and get a proof.}
  - {name: Look-ups, description: List what the rules permit. Write constraints are not checked.}
  - {name: Facts, description: Read and write facts.}
  - {name: Schema, description: Relationship schemas in SpiceDB's language.}
  - {name: Audit, description: The record of every decision.}
  - {name: AuthZEN, description: The OpenID AuthZEN Authorization API 1.0.}
  - {name: Server, description: "The server's state, its web page and this description."}
security:
  - token: []

paths:
  /v1/check:
    get:
      operationId: check
      tags: [Decisions]
      summary: Decide one question
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/why_not"
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      responses: &decided
        "200":
          description: The decision, whether it is an allow or a deny.
          content: {application/json: {schema: {$ref: "#/components/schemas/Decision"}}}
        <<: &freshErrors
          <<: &errors
            "400": {$ref: "#/components/responses/BadRequest"}
            "401": {$ref: "#/components/responses/Unauthorized"}
            "403": {$ref: "#/components/responses/Forbidden"}
            "422": {$ref: "#/components/responses/TooMuchWork"}
            "500": {$ref: "#/components/responses/Fault"}
            "503": {$ref: "#/components/responses/Unavailable"}
          "504": {$ref: "#/components/responses/NotFresh"}
    post:
      operationId: checkWithFacts
      tags: [Decisions]
      summary: Decide one question, with request facts, context or the values of a write
      parameters:
        - $ref: "#/components/parameters/why_not"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Question"}
            examples:
              request facts:
                value: {subject: "user:eve", action: edit, resource: "post:welcome", facts: [[member_of, "user:eve", "group:editors"]]}
              nearest misses:
                value: {subject: "user:bob", action: edit, resource: "post:welcome", why_not: true}
              a caveat without its context:
                value: {subject: "user:bob", action: view, resource: "doc:budget", context: {region: eu}}
              a write:
                value: {subject: "user:red", action: edit, resource: "db:/settings", next: {theme: pink}}
      responses:
        <<: *decided
        "413": {$ref: "#/components/responses/TooLarge"}

  /v1/resources:
    get: &listResources
      operationId: listResources
      tags: [Look-ups]
      summary: List the resources that a subject may act on
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/at_least"
      responses: &listing
        "200":
          description: A page of names, in byte order.
          content: {application/json: {schema: {$ref: "#/components/schemas/Names"}}}
        <<: &lookupErrors
          <<: *freshErrors
          "413": {$ref: "#/components/responses/TooLarge"}
    post:
      <<: *listResources
      operationId: listResourcesWithFacts
      summary: List the resources that a subject may act on, with request facts
      requestBody: {$ref: "#/components/requestBodies/RequestFacts"}

  /v1/subjects:
    get: &listSubjects
      operationId: listSubjects
      tags: [Look-ups]
      summary: List the subjects that may act on a resource
      parameters:
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/at_least"
      responses: *listing
    post:
      <<: *listSubjects
      operationId: listSubjectsWithFacts
      summary: List the subjects that may act on a resource, with request facts
      requestBody: {$ref: "#/components/requestBodies/RequestFacts"}

  /v1/actions:
    get: &listActions
      operationId: listActions
      tags: [Look-ups]
      summary: List what a subject may do to a resource
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/at_least"
      responses: *listing
    post:
      <<: *listActions
      operationId: listActionsWithFacts
      summary: List what a subject may do to a resource, with request facts
      requestBody: {$ref: "#/components/requestBodies/RequestFacts"}

  /v1/resources/count:
    get: &countResources
      operationId: countResources
      tags: [Look-ups]
      summary: Count the resources that a subject may act on
      parameters:
        - $ref: "#/components/parameters/subject"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/at_least"
      responses: &counting
        <<: *lookupErrors
        "200":
          description: The number of names.
          content: {application/json: {schema: {$ref: "#/components/schemas/Count"}}}
    post:
      <<: *countResources
      operationId: countResourcesWithFacts
      summary: Count the resources that a subject may act on, with request facts
      requestBody: {$ref: "#/components/requestBodies/RequestFacts"}

  /v1/subjects/count:
    get: &countSubjects
      operationId: countSubjects
      tags: [Look-ups]
      summary: Count the subjects that may act on a resource
      parameters:
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/resource"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/at_least"
      responses: *counting
    post:
      <<: *countSubjects
      operationId: countSubjectsWithFacts
      summary: Count the subjects that may act on a resource, with request facts
      requestBody: {$ref: "#/components/requestBodies/RequestFacts"}

  /v1/names:
    get:
      operationId: listNames
      tags: [Look-ups]
      summary: List the names in the policy, regardless of permissions
      parameters:
        - {name: prefix, in: query, schema: {type: string}, example: "user:"}
        - {name: side, in: query, description: Only names that stand on this side of a built-in fact., schema: {enum: ["", subject, action, resource]}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses: *listing

  /v1/facts:
    get:
      operationId: listFacts
      tags: [Facts]
      summary: List stated facts, from files, writes and peers
      parameters:
        - {name: predicate, in: query, schema: {type: string}, example: grant}
        - {name: source, in: query, description: Only facts from this source., schema: {type: string}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/at_least"
        - &column {name: action, in: query, description: Only facts with this name in that column., schema: {type: string}}
        - {<<: *column, name: addr}
        - {<<: *column, name: entity}
        - {<<: *column, name: group}
        - {<<: *column, name: id}
        - {<<: *column, name: key}
        - {<<: *column, name: kind}
        - {<<: *column, name: level}
        - {<<: *column, name: parent}
        - {<<: *column, name: peer}
        - {<<: *column, name: resource}
        - {<<: *column, name: role}
        - {<<: *column, name: subject}
        - {<<: *column, name: value}
        - {<<: *column, name: arg1}
        - {<<: *column, name: arg2}
        - {<<: *column, name: arg3}
        - {<<: *column, name: arg4}
        - {<<: *column, name: arg5}
        - {<<: *column, name: arg6}
        - {<<: *column, name: arg7}
        - {<<: *column, name: arg8}
        - {<<: *column, name: arg9}
        - {<<: *column, name: arg10}
        - {<<: *column, name: arg11}
        - {<<: *column, name: arg12}
      responses:
        <<: *freshErrors
        "200":
          description: A page of facts.
          content: {application/json: {schema: {$ref: "#/components/schemas/Facts"}}}
    post:
      operationId: writeFacts
      tags: [Facts]
      summary: Write facts, all or nothing
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Write"}
            example:
              updates:
                - {op: touch, fact: [grant, "user:eve", read, "post:welcome"], until: "2099-01-31T00:00:00Z"}
              actor: deploy-bot
              reason: a guest for the week
      responses: &written
        <<: *freshErrors
        "200":
          description: The write is durable and active.
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        "409": {$ref: "#/components/responses/Conflict"}
        "413": {$ref: "#/components/responses/TooLarge"}

  /v1/schema:
    get:
      operationId: getSchema
      tags: [Schema]
      summary: Read the active schema
      parameters:
        - $ref: "#/components/parameters/at_least"
      responses:
        <<: *freshErrors
        "200":
          description: The schema, which is empty if there is none.
          content: {application/json: {schema: {$ref: "#/components/schemas/Schema"}}}
    put:
      operationId: putSchema
      tags: [Schema]
      summary: Replace the stored schema
      description: An empty `schema` removes it. A change that would orphan relationships is refused.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [schema]
              additionalProperties: false
              properties:
                schema: {type: string}
            example:
              schema: |
                caveat on_site(ip string) { ip == "10.0.0.1" }
                definition user {}
                definition doc {
                  relation owner: user
                  relation reader: user with on_site
                  permission view = owner + reader
                }
          text/plain:
            schema: {type: string}
      responses: *written

  /v1/expand:
    get:
      operationId: expand
      tags: [Schema]
      summary: Give the tree of a resource's permission or relation
      parameters:
        - {name: permission, in: query, required: true, schema: {$ref: "#/components/schemas/Name"}, example: view}
        - {name: resource, in: query, required: true, schema: {$ref: "#/components/schemas/Name"}, example: "doc:budget"}
        - $ref: "#/components/parameters/at_least"
      responses:
        <<: *freshErrors
        "200":
          description: The tree. It shows caveats and evaluates none.
          content: {application/json: {schema: {$ref: "#/components/schemas/Expansion"}}}

  /v1/audit:
    get:
      operationId: listAudit
      tags: [Audit]
      summary: List recorded decisions, newest first
      parameters:
        - &time {name: since, in: query, description: "A time such as yesterday, 24h, 7d, 2027-01-31 or 2027-01-31T09:00:00Z.", schema: {type: string}}
        - {<<: *time, name: until}
        - {name: allowed, in: query, description: Only allows., schema: {type: boolean}}
        - {name: denied, in: query, description: Only denies., schema: {type: boolean}}
        - &equal {name: reason, in: query, description: Only records with exactly this value., schema: {type: string, minLength: 1}}
        - {<<: *equal, name: subject}
        - {<<: *equal, name: subject_kind}
        - {<<: *equal, name: action}
        - {<<: *equal, name: resource}
        - {<<: *equal, name: host}
        - {<<: *equal, name: route}
        - {<<: *equal, name: rule, description: "Only proofs that use this rule: its file:line, its file, or a piece of its text."}
        - {<<: *equal, name: grant, description: "Only proofs that use this fact, such as `grant(group:editors, edit, post:42)`."}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}, example: 20}
        - {name: last, in: query, description: Another name for `limit`., schema: {type: integer, minimum: 1, maximum: 1000}}
        - {name: after, in: query, description: Only records with a higher `seq`., schema: {type: integer, minimum: 0}}
        - $ref: "#/components/parameters/cursor"
      responses:
        <<: *errors
        "200":
          description: A page of records.
          content: {application/json: {schema: {$ref: "#/components/schemas/AuditRecords"}}}
        "404": {$ref: "#/components/responses/NotFound"}

  /v1/audit/{id}:
    get:
      operationId: getAuditRecord
      tags: [Audit]
      summary: Read the record of one decision
      parameters:
        - {name: id, in: path, required: true, description: The decision's id., schema: {type: string}, example: 01a29129-2fd0-783a-a11a-6265ef5b4257}
      responses:
        <<: *errors
        "200":
          description: The record.
          content: {application/json: {schema: {$ref: "#/components/schemas/AuditRecord"}}}
        "404": {$ref: "#/components/responses/NotFound"}

  /access/v1/evaluation:
    post:
      operationId: evaluate
      tags: [AuthZEN]
      summary: Decide one question
      parameters:
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Evaluation"}
            example: {subject: {type: user, id: ann}, action: {name: edit}, resource: {type: post, id: welcome}}
      responses:
        <<: *freshErrors
        "200":
          description: The decision.
          content: {application/json: {schema: {$ref: "#/components/schemas/Evaluated"}}}
        "413": {$ref: "#/components/responses/TooLarge"}

  /access/v1/evaluations:
    post:
      operationId: evaluateBatch
      tags: [AuthZEN]
      summary: Decide a batch, with one revision and at one instant
      parameters:
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Evaluations"}
            example:
              subject: {type: user, id: bob}
              action: {name: edit}
              evaluations: [{resource: {type: post, id: seed-swap}}, {resource: {type: post, id: welcome}}]
              options: {explain: true}
      responses:
        <<: *freshErrors
        "200":
          description: The decisions, in order; or one decision if the batch has no items.
          content: {application/json: {schema: {$ref: "#/components/schemas/EvaluatedBatch"}}}
        "413": {$ref: "#/components/responses/TooLarge"}

  /access/v1/search/subject:
    post:
      operationId: searchSubjects
      tags: [AuthZEN]
      summary: List the subjects of a type that may act on a resource
      parameters:
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/SubjectSearch"}
            example: {subject: {type: user}, action: {name: edit}, resource: {type: post, id: welcome}}
      responses: &found
        <<: *lookupErrors
        "200":
          description: A page of matches.
          content: {application/json: {schema: {$ref: "#/components/schemas/Found"}}}

  /access/v1/search/resource:
    post:
      operationId: searchResources
      tags: [AuthZEN]
      summary: List the resources of a type that a subject may act on
      parameters:
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ResourceSearch"}
            example: {subject: {type: user, id: ann}, action: {name: edit}, resource: {type: post}, page: {limit: 2}}
      responses: *found

  /access/v1/search/action:
    post:
      operationId: searchActions
      tags: [AuthZEN]
      summary: List what a subject may do to a resource
      parameters:
        - $ref: "#/components/parameters/at_least"
        - $ref: "#/components/parameters/X-Request-Id"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ActionSearch"}
            example: {subject: {type: user, id: ann}, resource: {type: post, id: welcome}}
      responses: *found

  /.well-known/authzen-configuration:
    get:
      operationId: getAuthZENMetadata
      tags: [AuthZEN]
      summary: Say where the AuthZEN calls are
      security: []
      responses:
        "200":
          description: The URLs, under the host that the caller used.
          content: {application/json: {schema: {$ref: "#/components/schemas/Metadata"}}}
        "403": {$ref: "#/components/responses/Forbidden"}

  /v1/token:
    get:
      operationId: getToken
      tags: [Server]
      summary: Read what the caller's own token may do
      responses:
        <<: *errors
        "200":
          description: The token's name, scopes and limits.
          content:
            application/json:
              schema:
                type: object
                required: [name, scopes]
                properties:
                  name: {type: string, description: Empty unless the token is one of `--api-tokens`.}
                  scopes: {type: array, items: {type: string, examples: [check, lookup, read, write, schema, audit]}}
                  predicates: {type: array, items: {type: string}}
                  resource_prefix: {type: string}

  /v1/status:
    get:
      operationId: getStatus
      tags: [Server]
      summary: Read the state of the policy and the server
      responses:
        <<: *errors
        "200":
          description: The state.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}

  /openapi.json:
    get:
      operationId: getOpenAPI
      tags: [Server]
      summary: Read this description
      security: []
      responses:
        "200":
          description: OpenAPI 3.1.
          content: {application/json: {schema: {type: object}}}
        "403": {$ref: "#/components/responses/Forbidden"}

  /:
    get:
      operationId: getPage
      tags: [Server]
      summary: Open the web page
      security: []
      responses:
        "200":
          description: The page, which holds nothing of the policy.
          content: {text/html: {}}
        "403": {$ref: "#/components/responses/Forbidden"}

  /assets/{file}:
    get:
      operationId: getPageFile
      tags: [Server]
      summary: Read one of the web page's files
      security: []
      parameters:
        - {name: file, in: path, required: true, description: The names change between releases., schema: {type: string}, example: main.js}
      responses:
        "200":
          description: The file.
          content: {text/javascript: {}, text/css: {}, text/html: {}, image/svg+xml: {}}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The token in the server's `--api-token-file`, or one of its `--api-tokens`. A server with neither answers reads on loopback, and refuses writes.

  parameters:
    subject: {name: subject, in: query, required: true, schema: {$ref: "#/components/schemas/Name"}, example: "user:ann"}
    action: {name: action, in: query, required: true, schema: {$ref: "#/components/schemas/Name"}, example: edit}
    resource: {name: resource, in: query, required: true, schema: {$ref: "#/components/schemas/Name"}, example: "post:welcome"}
    kind:
      name: kind
      in: query
      description: Only names of this kind. A name's kind is what `actor` or `resource` says, else its text before the first colon.
      schema: {type: string, maxLength: 4096}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    cursor: {name: cursor, in: query, description: "The `cursor` of the page before, with the same question.", schema: {type: string}}
    at_least: {name: at_least, in: query, description: The `token` of a write. The call waits until that write is active., schema: {type: string}}
    why_not: {name: why_not, in: query, description: Add the nearest misses to a `no_grant` answer., schema: {type: boolean}}
    X-Request-Id: {name: X-Request-Id, in: header, description: Kept in the audit record and sent back., schema: {type: string}}

  requestBodies:
    RequestFacts:
      required: true
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            properties:
              facts: {type: array, items: {$ref: "#/components/schemas/Fact"}}
              context: {$ref: "#/components/schemas/Context"}
          example: {facts: [[member_of, "user:ann", "group:stewards"]]}

  responses:
    BadRequest: &problem
      description: The call is malformed, or does not fit the policy. `detail` says how to fix it.
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthorized:
      <<: *problem
      description: The token is missing or wrong.
      headers:
        WWW-Authenticate: {required: true, schema: {type: string}}
    Forbidden: {<<: *problem, description: "The call is outside the token's scopes or limits, or comes from a page of another origin; or the server has no token, and it is a write or names a host that is not loopback."}
    NotFound: {<<: *problem, description: "There is no such record or file, or the audit log is off."}
    Conflict: {<<: *problem, description: The write conflicts with what is stored or with what a file states. Nothing was written.}
    TooLarge: {<<: *problem, description: "The body is over its limit: 8 MiB for facts, 4 MiB for a schema, else 1 MiB."}
    TooMuchWork: {<<: *problem, description: The answer needs more work or memory than its limit. No part of it is given.}
    Fault: {<<: *problem, description: "A fault in pdp, which its log describes."}
    Unavailable: {<<: *problem, description: "The store of facts cannot be reached; or memory is short, and `Retry-After` says when to try again."}
    NotFresh: {<<: *problem, description: A write did not become active on this server in time.}

  schemas:
    Name: {type: string, minLength: 1, maxLength: 4096}
    Fact:
      description: A predicate, then its constants.
      type: array
      minItems: 1
      items: {type: string}
    Context:
      description: Each entry becomes the request fact `context(key, value)`.
      type: object
      additionalProperties: {type: [string, number, boolean, array, object]}
    Revision: {type: string, description: A hash of the policy's content.}
    Cursor: {type: string, description: Send it back for the next page. It is empty on the last.}
    Time: {type: string, format: date-time}
    Reason:
      type: string
      description: The reason for the decision. The proof is that of `permit` for `granted`, and that of `eff_deny` for `denied`.
      examples: [granted, denied, no_grant, constraint, conditional, no_route, bad_request, unauthenticated, bad_credentials, preflight,
        budget_exceeded, overloaded, audit_unavailable, facts_unavailable, internal_error]

    Problem:
      description: An RFC 9457 problem document.
      type: object
      required: [type, title, status, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string}

    Question:
      type: object
      required: [subject, action, resource]
      additionalProperties: false
      properties:
        subject: {$ref: "#/components/schemas/Name"}
        action: {$ref: "#/components/schemas/Name"}
        resource: {$ref: "#/components/schemas/Name"}
        facts: {type: array, items: {$ref: "#/components/schemas/Fact"}, description: Facts that hold for this one decision.}
        context: {$ref: "#/components/schemas/Context"}
        why_not: {type: boolean, description: Add the nearest misses to a `no_grant` answer.}
        at_least: {type: string, description: The `token` of a write to wait for.}
        next: {description: "The value written at the resource, for write constraints."}
        prev: {description: The whole tree before the write.}

    Decision:
      type: object
      required: [allowed, reason, proof, revision, decision_id]
      properties:
        allowed: {type: boolean}
        reason: {$ref: "#/components/schemas/Reason"}
        detail: {type: string, description: "More about the cause, for reasons that need it."}
        missing: {type: array, items: {type: string}, description: The context that a `conditional` answer lacks.}
        proof: {$ref: "#/components/schemas/Proof"}
        why_not: {type: array, items: {$ref: "#/components/schemas/Miss"}}
        revision: {$ref: "#/components/schemas/Revision"}
        decision_id: {type: string, format: uuid}

    Proof:
      description: A flat list of steps, the conclusion first.
      type: array
      items:
        oneOf:
          - $ref: "#/components/schemas/FactStep"
          - $ref: "#/components/schemas/AbsentStep"
          - $ref: "#/components/schemas/CompareStep"
          - $ref: "#/components/schemas/AggregateStep"
          - $ref: "#/components/schemas/ConditionStep"
          - $ref: "#/components/schemas/ConstraintStep"
    Premises: {type: array, items: {type: integer, minimum: 1}, description: "The positions of later steps, counted from 0."}
    FactStep:
      description: A fact that is stated or, with `rule` and `from`, derived.
      type: object
      required: [fact, source]
      properties:
        fact: {$ref: "#/components/schemas/Fact"}
        source: {type: string, description: "Where the fact or the rule is stated, such as `acl.dl:7`, `builtin` or `request`."}
        until: {$ref: "#/components/schemas/Time"}
        rule: {type: string}
        from: {$ref: "#/components/schemas/Premises"}
    AbsentStep:
      description: No such fact holds. `_` stands for any name.
      type: object
      required: [absent]
      properties:
        absent: {$ref: "#/components/schemas/Fact"}
    CompareStep:
      description: A comparison that holds, as an operator and its operands.
      type: object
      required: [compare]
      properties:
        compare: {type: array, items: {type: string}}
    AggregateStep:
      description: An aggregate and its result.
      type: object
      required: [aggregate, from]
      properties:
        aggregate: {type: array, items: {type: string}}
        from: {$ref: "#/components/schemas/Premises"}
    ConditionStep:
      description: A condition in CEL that holds or, in the proof of a deny, a condition that could not be evaluated.
      type: object
      required: [condition, values]
      properties:
        condition: {type: string, description: "A condition in CEL, or one that could not be evaluated, as written in its rule."}
        values: {type: object, additionalProperties: {type: string}, description: "What the condition saw, by variable."}
        error: {type: string, description: "Why the condition could not be evaluated."}
        from: {$ref: "#/components/schemas/Premises"}
    ConstraintStep:
      description: A constraint that a write fails.
      type: object
      required: [constraint, at, cause, source]
      properties:
        constraint: {type: string, description: The node that has it.}
        at: {type: string, description: The resource at which it was judged.}
        cause: {type: string}
        expression: {type: string}
        source: {type: string}

    Miss:
      description: One way in which a question came close to being granted.
      type: object
      required: [kind, message]
      properties:
        kind: {type: string, examples: [typo, expired, excluded, caveat, relationship, rule, untrusted_peer, level_too_low, out_of_scope, outside_subjects, group, other_action, unknown_name]}
        message: {type: string}
        name: {type: string}
        fact: {$ref: "#/components/schemas/Fact"}
        source: {type: string}
        until: {$ref: "#/components/schemas/Time"}
        needs: {type: array, items: {$ref: "#/components/schemas/Fact"}, description: Facts that would change the answer to an allow.}
        rule: {type: string, description: "The rule whose condition fails, or the schema's permission."}
        rule_source: {type: string, description: Where that rule is written.}
        condition: {type: string, description: "The condition that fails, the caveat's CEL, or what the permission excludes."}
        values: {type: object, additionalProperties: {type: string}, description: "What the condition saw, by variable or parameter."}

    Names:
      type: object
      required: [results, cursor, revision]
      properties:
        results: {type: array, items: {type: string}}
        excluded: {type: array, items: {type: string}, description: The subjects that a wildcard in the results does not cover.}
        any_name: {type: boolean, description: A name that the policy has never seen is allowed too. The results are the names that it uses on this side.}
        cursor: {$ref: "#/components/schemas/Cursor"}
        revision: {$ref: "#/components/schemas/Revision"}
    Count:
      type: object
      required: [count, revision]
      properties:
        count: {type: integer, minimum: 0}
        any_name: {type: boolean, description: A name that the policy has never seen is allowed too. The count is of the names that it uses on this side.}
        revision: {$ref: "#/components/schemas/Revision"}

    Facts:
      type: object
      required: [facts, cursor, revision]
      properties:
        facts:
          type: array
          items:
            type: object
            required: [fact, source]
            properties:
              fact: {$ref: "#/components/schemas/Fact"}
              relationship: {type: string, description: "The fact in a schema's terms, if it is one."}
              source: {type: string}
              until: {$ref: "#/components/schemas/Time"}
              expired: {type: boolean}
              orphaned: {type: boolean, description: "It is stored, but does not fit the active policy."}
        cursor: {$ref: "#/components/schemas/Cursor"}
        revision: {$ref: "#/components/schemas/Revision"}
    Write:
      type: object
      required: [updates]
      additionalProperties: false
      properties:
        updates:
          type: array
          minItems: 1
          maxItems: 10000
          items:
            type: object
            required: [op, fact]
            additionalProperties: false
            properties:
              op: {enum: [create, touch, delete], description: "`create` fails if the fact exists, and `touch` does not."}
              fact: {$ref: "#/components/schemas/Fact"}
              until: {type: string, description: An RFC 3339 time or date at which the fact stops holding.}
        actor: {type: string, maxLength: 1024, description: "Who makes the change, for the audit log."}
        reason: {type: string, maxLength: 1024}
    Receipt:
      type: object
      required: [revision, token]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
        token: {type: string, description: Pass it as `at_least` to be sure of seeing this write.}
        warnings: {type: array, items: {type: string}, description: "What was written but probably not meant, such as a deny of the name `*`."}

    Schema:
      type: object
      required: [schema, stored, files, revision]
      properties:
        schema: {type: string}
        stored: {type: boolean, description: It was put through the API.}
        files: {type: array, items: {type: string}, description: The policy's files that hold it otherwise.}
        revision: {$ref: "#/components/schemas/Revision"}
    Expansion:
      type: object
      required: [tree, revision]
      properties:
        tree: {$ref: "#/components/schemas/Node"}
        revision: {$ref: "#/components/schemas/Revision"}
    Node:
      description: A set of subjects.
      type: object
      required: [operation]
      properties:
        operation: {enum: [relation, permission, repeat, union, intersection, exclusion, any, all, self, nil]}
        set: {type: string, description: "`object#name`, for a relation or a permission."}
        expression: {type: string}
        source: {type: string}
        caveat: {type: string}
        context: {type: object}
        subjects:
          type: array
          items:
            type: object
            required: [subject]
            properties:
              subject: {type: string}
              caveat: {type: string}
              context: {type: object}
        children: {type: array, items: {$ref: "#/components/schemas/Node"}}

    AuditRecords:
      type: object
      required: [results, cursor]
      properties:
        results: {type: array, items: {$ref: "#/components/schemas/AuditRecord"}}
        cursor: {$ref: "#/components/schemas/Cursor"}
    AuditRecord:
      type: object
      required: [seq, instance, id, time, subject, subject_kind, action, resource, effect, reason, detail, revision, front, host, route,
        method, path, request_id, trace_id, dry_run, constrained, took_ns, proof]
      properties:
        seq: {type: integer, minimum: 1, description: "Rises by one, across restarts too."}
        instance: {type: string, description: "With `seq`, names the record in a fleet."}
        id: {type: string, format: uuid}
        time: {$ref: "#/components/schemas/Time"}
        subject: {type: string}
        subject_kind: {type: string}
        action: {type: string}
        resource: {type: string}
        effect: {enum: [allow, deny], description: In a dry run, this is the policy's decision, though the request was let through.}
        reason: {$ref: "#/components/schemas/Reason"}
        detail: {type: string}
        revision: {$ref: "#/components/schemas/Revision"}
        front: {type: string, description: The front end that was asked.}
        host: {type: string}
        route: {type: string}
        method: {type: string}
        path: {type: string}
        request_id: {type: string}
        trace_id: {type: string}
        dry_run: {type: boolean}
        constrained: {type: boolean, description: Write constraints took part. The body is never kept.}
        took_ns: {type: integer}
        request_facts: {type: array, items: {$ref: "#/components/schemas/Fact"}}
        proof: {$ref: "#/components/schemas/Proof"}

    Status:
      type: object
      required: [revision, facts, loaded_at, error, warnings, version, dry_run]
      properties:
        revision: {$ref: "#/components/schemas/Revision"}
        facts: {type: integer}
        loaded_at: {$ref: "#/components/schemas/Time"}
        error: {type: string, description: "Why the last reload failed, until one succeeds."}
        warnings: {type: array, items: {type: string}}
        version: {type: string}
        dry_run: {type: boolean}
        written: {type: integer, description: The number of facts that came through the API.}
        orphans: {type: array, items: {$ref: "#/components/schemas/Orphans"}}
        bundle:
          description: The active bundle, if the policy is one.
          type: object
          required: [source, id, built_at]
          properties:
            source: {type: string}
            id: {type: string}
            name: {type: string}
            built_at: {$ref: "#/components/schemas/Time"}
            signed_by: {type: array, items: {type: string}}
            checked_at: {$ref: "#/components/schemas/Time"}
            cause: {enum: [unreachable, damaged, untrusted, outdated, invalid], description: Why the last poll failed.}
            keep_error: {type: string, description: Why the data directory lacks this bundle.}
        allowance:
          description: The memory that large calls share.
          type: object
          required: [bytes, held_bytes, waiting, refused]
          properties: {bytes: {type: integer}, held_bytes: {type: integer}, waiting: {type: integer}, refused: {type: integer}}
        intake:
          description: The memory that connections and arriving requests share.
          type: object
          required: [bytes, held_bytes, refused]
          properties: {bytes: {type: integer}, held_bytes: {type: integer}, refused: {type: integer}}
        audit: {$ref: "#/components/schemas/AuditStatus"}
        postgres: {$ref: "#/components/schemas/PostgresStatus"}
        peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
        issuers: {type: array, items: {$ref: "#/components/schemas/Issuer"}}
        federation:
          description: What a peer needs in order to list this instance.
          type: object
          required: [name, keys]
          properties:
            name: {type: string}
            keys: {type: array, items: {type: string}}
    Issuer:
      description: How the calls to one URL of routes.yaml are going.
      type: object
      required: [kind, url, ready, keys]
      properties:
        kind: {type: string, enum: [keys, introspection]}
        url: {type: string}
        ready: {type: boolean, description: False while there are no usable keys.}
        keys: {type: integer}
        answered_at: {$ref: "#/components/schemas/Time"}
        skipped: {type: array, items: {type: string}, description: Keys that cannot be used.}
        cause: {type: string, enum: [dns, connect, tls, timeout, status, content, file]}
        error: {type: string, description: Why the last call failed.}
    Orphans:
      description: Stored facts that do not fit the active policy.
      type: object
      required: [source, predicate, facts, example, cause, restricts]
      properties:
        source: {type: string}
        predicate: {type: string}
        facts: {type: integer}
        example: {type: string}
        cause: {type: string}
        restricts: {type: boolean, description: Leaving them out may let someone in.}
    AuditStatus:
      type: object
      required: [seq, backlog, gaps, write_failures, pruned_for_size]
      properties:
        seq: {type: integer}
        backlog: {type: integer}
        gaps: {type: integer, description: Decisions that could not be recorded.}
        write_failures: {type: integer}
        pruned_for_size: {type: integer}
        oldest: {$ref: "#/components/schemas/Time"}
        records_per_second: {type: number}
        reach_seconds: {type: integer, description: How far back the log will reach at that rate. Absent if nothing limits it.}
        retention_seconds: {type: integer}
        clock_jump_seconds: {type: integer}
        signature_breaks: {type: integer}
        error: {type: string}
        shipping:
          type: array
          items:
            type: object
            required: [destination, backlog, failures, skipped]
            properties:
              destination: {type: string}
              backlog: {type: integer}
              failures: {type: integer}
              skipped: {type: integer, description: Records that were pruned before they could be sent.}
              rejected: {type: integer, description: Records that the destination rejected. They stay in the log.}
              last_rejection:
                type: object
                properties:
                  first_seq: {type: integer}
                  last_seq: {type: integer}
                  cause: {type: string}
              error: {type: string}
    PostgresStatus:
      type: object
      required: [connected, token, synced_at, age_seconds, stale, full_loads]
      properties:
        connected: {type: boolean}
        token: {type: string}
        synced_at: {$ref: "#/components/schemas/Time"}
        age_seconds: {type: number}
        stale: {type: boolean}
        full_loads: {type: integer}
        error: {type: string}
        copy_error: {type: string}
        migration_error: {type: string}
    Peer:
      type: object
      required: [name, state, version, delegations, age_seconds, max_age_seconds, error, failures, received_bytes]
      properties:
        name: {type: string}
        url: {type: string}
        state: {enum: [fresh, stale, unheard, pulls_only], description: Only a fresh peer's delegations count.}
        version: {type: integer}
        delegations: {type: integer}
        heard_at: {$ref: "#/components/schemas/Time"}
        age_seconds: {type: number}
        max_age_seconds: {type: number}
        error: {type: string, description: Of the last pull.}
        cause: {type: string, description: The error in one word.}
        failures: {type: integer}
        received_bytes: {type: integer}
        warnings: {type: array, items: {type: string}, description: "Such as a restored data directory, or a vouch for everyone."}
        sent:
          description: The feed that this instance has for the peer.
          type: object
          required: [version, delegations, error]
          properties:
            version: {type: integer}
            delegations: {type: integer}
            pulled_at: {$ref: "#/components/schemas/Time"}
            error: {type: string}

    Entity:
      description: A subject or a resource, whose name is `type:id`.
      type: object
      required: [type, id]
      properties:
        type: {$ref: "#/components/schemas/Name"}
        id: {$ref: "#/components/schemas/Name"}
        properties: {type: object, description: "Each becomes the request fact `property(entity, key, value)`."}
    Action:
      type: object
      required: [name]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        properties: {type: object}
    Sought:
      type: object
      required: [type]
      properties:
        type: {$ref: "#/components/schemas/Name"}
    SearchPage:
      type: object
      properties:
        token: {type: string, description: The `next_token` of the page before.}
        limit: {type: integer, minimum: 0, default: 1000, description: "A page has at most 10,000 results, whatever is asked."}
    Evaluation:
      type: object
      required: [subject, action, resource]
      properties: &evaluation
        subject: {$ref: "#/components/schemas/Entity"}
        action: {$ref: "#/components/schemas/Action"}
        resource: {$ref: "#/components/schemas/Entity"}
        context: {type: object}
    Evaluations:
      description: An item's subject, action, resource or context replaces the default, and is not merged with it.
      type: object
      properties:
        <<: *evaluation
        evaluations:
          type: array
          maxItems: 1000
          items: {type: object, properties: *evaluation}
        options:
          type: object
          properties:
            evaluations_semantic: {enum: [execute_all, deny_on_first_deny, permit_on_first_permit], default: execute_all}
            explain: {type: boolean, description: Give every item its `context`.}
    SubjectSearch:
      type: object
      required: [subject, action, resource]
      properties:
        <<: *evaluation
        subject: {$ref: "#/components/schemas/Sought"}
        page: {$ref: "#/components/schemas/SearchPage"}
    ResourceSearch:
      type: object
      required: [subject, action, resource]
      properties:
        <<: *evaluation
        resource: {$ref: "#/components/schemas/Sought"}
        page: {$ref: "#/components/schemas/SearchPage"}
    ActionSearch:
      type: object
      required: [subject, resource]
      properties:
        subject: {$ref: "#/components/schemas/Entity"}
        resource: {$ref: "#/components/schemas/Entity"}
        context: {type: object}
        page: {$ref: "#/components/schemas/SearchPage"}
    Evaluated:
      type: object
      required: [decision]
      properties:
        decision: {type: boolean}
        context:
          type: object
          required: [reason, revision, decision_id]
          properties:
            reason: {$ref: "#/components/schemas/Reason"}
            detail: {type: string}
            proof: {type: string, description: The line that a proxy gets as `x-pdp-proof`.}
            revision: {$ref: "#/components/schemas/Revision"}
            decision_id: {type: string, format: uuid}
            error:
              description: Marks a deny that was caused by an error, not by the policy.
              type: object
              required: [status, message]
              properties:
                status: {type: integer}
                message: {type: string}
    EvaluatedBatch:
      oneOf:
        - $ref: "#/components/schemas/Evaluated"
        - type: object
          required: [evaluations]
          properties:
            evaluations: {type: array, items: {$ref: "#/components/schemas/Evaluated"}}
    Found:
      type: object
      required: [results, page, context]
      properties:
        results:
          type: array
          items:
            description: A subject or a resource by type and id, or an action by name.
            type: object
            properties:
              type: {type: string}
              id: {type: string}
              name: {type: string}
        page:
          type: object
          required: [next_token, count]
          properties:
            next_token: {$ref: "#/components/schemas/Cursor"}
            count: {type: integer}
        context:
          type: object
          required: [revision]
          properties:
            revision: {$ref: "#/components/schemas/Revision"}
            any_name: {type: boolean, description: A name that the policy has never seen is allowed too.}
    Metadata:
      type: object
      required: [policy_decision_point, access_evaluation_endpoint]
      properties:
        policy_decision_point: {type: string}
        access_evaluation_endpoint: {type: string}
        access_evaluations_endpoint: {type: string}
        search_subject_endpoint: {type: string}
        search_resource_endpoint: {type: string}
        search_action_endpoint: {type: string}
