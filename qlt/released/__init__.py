"""The import paths of earlier releases, which programs and stored configs still name."""
