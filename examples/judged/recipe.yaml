name: Judge the models
description: Every selected model answers each task; a judge ranks the answers and sums up.
steps:
  - step_name: Answer
    granularity_strategy: per_source_document
    inputs_required: [{type: document}]
    output_type: attempt
    samples: 2 # so that one lucky answer does not decide
    prompt: "{{ doc.task }}"

  - step_name: Judge each task
    granularity_strategy: per_source_group
    inputs_required: [{type: attempt}]
    output_type: ruling
    across_models: true
    model: judge
    dependency_policy: {type: quorum, min_successful_children: 3}
    # A ruling on shortened answers would be unfair, so a task that is far too long fails.
    context: {overflow: fail}
    prompt: |
      Task: {{ doc.task }}
      What a good answer does: {{ doc.rubric }}

      {% for d in docs %}Answer by {{ d.model }}:
      {{ d.text }}

      {% endfor %}Which model did best, and why?
    output_schema:
      type: object
      additionalProperties: false
      required: [reason, winner]
      properties:
        reason: {type: string}
        winner: {type: string}

  - step_name: Sum up
    granularity_strategy: all_to_one
    inputs_required: [{type: ruling}]
    output_type: comparison
    prompt: |
      Count each model's wins, and say what each is good and bad at.

      {% for d in docs %}- {{ d.key }}: {{ d.data.winner }}. {{ d.data.reason }}
      {% endfor %}
