name: Problems by area
description: Lists the problems in each support ticket, then writes a brief for each product area.
steps:
  - step_name: Extract problems
    granularity_strategy: per_source_document
    inputs_required: [{type: document}]
    where: doc.status == "open"
    output_type: findings
    on_failure: skip_step # one unreadable ticket should not cost a whole brief
    prompt: |
      List each distinct problem that this support ticket reports.

      Subject: {{ doc.subject }}
      {{ doc.text }}
    output_schema:
      type: object
      additionalProperties: false
      required: [problems]
      properties:
        problems:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [area, summary]
            properties:
              area: {type: string, enum: [billing, login, export, performance, other]}
              summary: {type: string}

  - step_name: Brief each area
    granularity_strategy: per_source_group
    inputs_required: [{type: findings}]
    unnest: data.problems
    group_by: data.problems.area
    output_type: brief
    prompt: |
      Write a short brief for the team that owns "{{ group }}". Merge reports of the same problem,
      put the most frequent first, and keep the ticket ids.

      {% for d in docs %}- {{ d.key }} {{ d.data.problems.summary }}
      {% endfor %}
