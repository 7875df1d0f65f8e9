openapi: 3.1.0
info:
  title: M4MR controller
  description: Multicast groups, trees and links. The manual's controller-api.md explains each field.
security: [{}, {token: []}]
paths:
  /api/status:
    get:
      summary: The controller's state
      responses:
        "200": {description: The controller's state, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/switches:
    get:
      summary: Every switch
      responses:
        "200": {description: Every switch, content: {application/json: {schema: {$ref: "#/components/schemas/Switches"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/links:
    get:
      summary: Every link
      responses:
        "200": {description: Every link, content: {application/json: {schema: {$ref: "#/components/schemas/Links"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/groups:
    get:
      summary: Every stream
      responses:
        "200": {description: Every stream, content: {application/json: {schema: {$ref: "#/components/schemas/Groups"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/receivers:
    get:
      summary: Every receiver, by host and port
      responses:
        "200": {description: Every receiver, content: {application/json: {schema: {$ref: "#/components/schemas/Receivers"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/why/{address}/{host}:
    parameters:
      - {name: address, in: path, required: true, schema: {type: string}}
      - {name: host, in: path, required: true, schema: {type: string}}
    get:
      summary: A stream's path to a host, or the first thing that is wrong
      responses:
        "200": {description: The diagnosis, content: {application/json: {schema: {$ref: "#/components/schemas/Diagnosis"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/static-groups:
    get:
      summary: The static groups in force, as a PUT would give them
      responses:
        "200": {description: Every static group, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/StaticGroup"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/trees:
    get:
      summary: Every tree
      responses:
        "200": {description: Every tree, content: {application/json: {schema: {$ref: "#/components/schemas/Trees"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/reroutes:
    get:
      summary: The latest changes of tree
      responses:
        "200": {description: The latest changes of tree, content: {application/json: {schema: {$ref: "#/components/schemas/Reroutes"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/drains:
    get:
      summary: What is drained
      responses:
        "200": {description: What is drained, content: {application/json: {schema: {$ref: "#/components/schemas/Drains"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/groups/{address}:
    parameters:
      - {name: address, in: path, required: true, schema: {type: string}}
    put:
      summary: Add or replace a static group. 409 says why its terms are refused
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/StaticGroup"}}}
      responses:
        "200": {description: The group's streams, content: {application/json: {schema: {$ref: "#/components/schemas/Groups"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Delete a static group
      responses:
        "200": {description: The streams that remain, content: {application/json: {schema: {$ref: "#/components/schemas/Groups"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/trees/{address}:
    parameters:
      - {name: address, in: path, required: true, schema: {type: string}}
    put:
      summary: Pin a tree
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Pin"}}}
      responses:
        "200": {description: The group's trees, content: {application/json: {schema: {$ref: "#/components/schemas/Trees"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Hand the group back to the router
      responses:
        "200": {description: The group's trees, content: {application/json: {schema: {$ref: "#/components/schemas/Trees"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/drains/{node}:
    parameters:
      - {name: node, in: path, required: true, schema: {type: string}}
    put:
      summary: Move streams off a switch
      responses:
        "200": {description: Whether it is safe to unplug, content: {application/json: {schema: {$ref: "#/components/schemas/Drains"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Use the switch again
      responses:
        "200": {description: An empty list, content: {application/json: {schema: {$ref: "#/components/schemas/Drains"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/drains/{u}/{v}:
    parameters:
      - {name: u, in: path, required: true, schema: {type: string}}
      - {name: v, in: path, required: true, schema: {type: string}}
    put:
      summary: Move streams off a link
      responses:
        "200": {description: Whether it is safe to unplug, content: {application/json: {schema: {$ref: "#/components/schemas/Drains"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Use the link again
      responses:
        "200": {description: An empty list, content: {application/json: {schema: {$ref: "#/components/schemas/Drains"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/policy:
    put:
      summary: Swap in a policy
      requestBody: {required: true, content: {application/octet-stream: {}}}
      responses:
        "200": {description: The new state, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/openapi.json:
    get:
      summary: This description
      responses:
        "200": {description: OpenAPI 3.1, content: {application/json: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      summary: Metrics
      responses:
        "200": {description: Prometheus's text format, content: {text/plain: {schema: {type: string}}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Error:
      description: The cause and the fix
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Texts: {type: array, items: {type: string}}
    Pairs: {type: array, items: {type: array, items: {type: string}, minItems: 2, maxItems: 2}}
    EachWay: {type: array, items: {type: [number, "null"]}, minItems: 2, maxItems: 2}
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        in_the_way: {$ref: "#/components/schemas/Pairs"}
    Pin:
      type: object
      required: [links]
      properties:
        links: {$ref: "#/components/schemas/Pairs"}
    Status:
      type: object
      properties:
        role: {enum: [leader, standby]}
        ready: {type: boolean}
        switches: {type: integer}
        links: {type: integer}
        disconnects: {type: integer}
        method: {type: string}
        policy: {type: [string, "null"]}
        fallback: {type: [string, "null"]}
        warnings: {$ref: "#/components/schemas/Texts"}
        reroutes: {type: integer}
    Switches:
      type: array
      items:
        type: object
        properties:
          node: {type: string}
          name: {type: [string, "null"]}
          label: {type: string}
          connected: {type: boolean}
          host_ports: {type: array, items: {type: integer}}
          position: {type: [array, "null"], items: {type: number}}
    Links:
      type: array
      items:
        type: object
        properties:
          u: {type: string}
          v: {type: string}
          up: {type: boolean}
          status: {$ref: "#/components/schemas/Texts"}
          capacity_mbps: {type: number}
          bw_mbps: {type: [number, "null"]}
          load_mbps: {$ref: "#/components/schemas/EachWay"}
          reserved_mbps: {$ref: "#/components/schemas/EachWay"}
          drained: {type: boolean}
          delay_ms: {type: [number, "null"]}
          loss: {type: [number, "null"]}
          cables:
            type: array
            items:
              type: object
              properties:
                ports: {type: array, items: {type: integer}}
                capacity_mbps: {type: number}
                load_mbps: {$ref: "#/components/schemas/EachWay"}
                reserved_mbps: {$ref: "#/components/schemas/EachWay"}
                delay_ms: {type: [number, "null"]}
                loss: {type: [number, "null"]}
    Groups:
      type: array
      items:
        type: object
        properties:
          address: {type: string}
          source: {type: [string, "null"]}
          sender: {type: [string, "null"]}
          vlan: {type: [integer, "null"]}
          receivers: {$ref: "#/components/schemas/Texts"}
          static: {type: boolean}
          rate_mbps: {type: number}
          tree: {$ref: "#/components/schemas/Pairs"}
          unreachable: {$ref: "#/components/schemas/Texts"}
          installed: {type: boolean}
          waiting_for: {$ref: "#/components/schemas/Texts"}
          terms: {anyOf: [{type: "null"}, {$ref: "#/components/schemas/Terms"}]}
          reserved_mbps: {type: number}
          metered: {type: boolean}
          unenforced: {$ref: "#/components/schemas/Texts"}
          refusal: {type: [string, "null"]}
          in_the_way: {$ref: "#/components/schemas/Pairs"}
    Receivers:
      type: array
      items:
        type: object
        properties:
          address: {type: string}
          node: {type: string}
          port: {type: integer}
          vlan: {type: [integer, "null"]}
          kind: {enum: [joined, static, router]}
          host: {type: [string, "null"]}
          mac: {type: [string, "null"]}
          excluding: {type: boolean}
          senders: {$ref: "#/components/schemas/Texts"}
          ignored: {type: [string, "null"]}
    Diagnosis:
      type: object
      properties:
        address: {type: string}
        host: {type: string}
        served: {type: boolean}
        cause: {type: [string, "null"]}
        explanation: {type: string}
        path: {$ref: "#/components/schemas/Hops"}
    Hops:
      type: array
      items:
        type: object
        properties:
          node: {type: string}
          in_port: {type: [integer, "null"]}
          out_port: {type: integer}
    Terms:
      type: object
      properties:
        rate_mbps: {type: [number, "null"]}
        reserved: {type: boolean}
        priority: {type: integer}
        max_delay_ms: {type: [number, "null"]}
    Trees:
      type: array
      items:
        type: object
        properties:
          address: {type: string}
          source: {type: string}
          sender: {type: [string, "null"]}
          vlan: {type: [integer, "null"]}
          score: {type: [number, "null"]}
          bw_mbps: {type: [number, "null"]}
          delay_ms: {type: [number, "null"]}
          loss: {type: [number, "null"]}
          measured_loss: {type: [number, "null"]}
          worst_delay_ms: {type: [number, "null"]}
          links: {$ref: "#/components/schemas/Pairs"}
          ports: {type: array, items: {type: array, items: {type: integer}}}
          pinned: {type: boolean}
          detours: {type: array, items: {$ref: "#/components/schemas/Texts"}}
          unprotected: {$ref: "#/components/schemas/Pairs"}
          detour_flows: {type: integer}
    Reroutes:
      type: array
      items:
        type: object
        properties:
          time: {type: number}
          address: {type: string}
          source: {type: string}
          reason: {type: string}
          detail: {type: string}
          before: {$ref: "#/components/schemas/Pairs"}
          after: {$ref: "#/components/schemas/Pairs"}
    Drains:
      type: array
      items:
        type: object
        properties:
          nodes: {$ref: "#/components/schemas/Texts"}
          safe: {type: boolean}
          moving: {$ref: "#/components/schemas/Texts"}
          blocked: {$ref: "#/components/schemas/Blocked"}
          unread: {$ref: "#/components/schemas/Texts"}
    Blocked:
      type: array
      items:
        type: object
        properties:
          address: {type: string}
          reason: {type: string}
