name: dialectic
description: Each model drafts an answer, criticises every draft, and merges them all.
stages:
  - slug: thesis
    recipe:
      steps:
        - step_name: Draft
          granularity_strategy: per_source_document
          inputs_required: [{ type: prompt }]
          output_type: thesis
          prompt: |
            {{ doc.text }}

            Write your best complete answer to the task. Commit to one approach, give your reasons, and say what you assume.

  - slug: antithesis
    recipe:
      steps:
        - step_name: Criticise
          granularity_strategy: per_source_document
          inputs_required: [{ type: contribution, stage_slug: thesis }]
          output_type: antithesis
          prompt: |
            A draft answer ({{ doc.key }}):
            {{ doc.text }}

            Criticise this draft. Name its errors, gaps and weak assumptions, the gravest first, and say how to mend each. Say also what should be kept.

  - slug: synthesis
    recipe:
      steps:
        - step_name: Answer each criticism
          granularity_strategy: pairwise_by_origin
          inputs_required:
            - { type: contribution, stage_slug: thesis }
            - { type: contribution, stage_slug: antithesis }
          output_type: revision
          prompt: |
            A draft answer ({{ docs[0].key }}):
            {{ docs[0].text }}

            A criticism of it ({{ docs[1].key }}):
            {{ docs[1].text }}

            Rewrite the draft. Mend what the criticism rightly faults, and keep what it faults wrongly. Reply with the new draft alone.

        - step_name: Consolidate each draft
          granularity_strategy: per_source_group
          inputs_required: [{ type: revision }]
          output_type: consolidation
          prompt: |
            {% for revision in docs %}A revision:
            {{ revision.text }}

            {% endfor %}These are revisions of one draft. Merge them into one that has every improvement and repeats nothing. Reply with it alone.

        - step_name: Merge
          granularity_strategy: all_to_one
          inputs_required: [{ type: consolidation }]
          output_type: synthesis
          prompt: |
            {% for candidate in docs %}A candidate answer:
            {{ candidate.text }}

            {% endfor %}Write the final answer to the task from the best of these. Where they conflict, decide, and say why. It must stand by itself.
