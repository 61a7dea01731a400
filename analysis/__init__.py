"""From tracked runs to tables and figures. It reads MLflow, and never trains."""
