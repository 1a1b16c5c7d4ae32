"""The models that users build. They are thin, and delegate."""
