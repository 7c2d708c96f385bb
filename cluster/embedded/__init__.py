"""The Postgres, Valkey and Ray that start by themselves when nothing is configured."""
