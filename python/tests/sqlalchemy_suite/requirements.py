"""Which of the suite's optional tests run. docs/dbapi.md has the reason for each that does not."""

from sqlalchemy.testing import exclusions
from sqlalchemy.testing.requirements import SuiteRequirements

# The suite leaves these out unless it is told otherwise.
SUPPORTED = """
    aggregate_order_by array_type autocommit boolean_col_expressions check_constraint_reflection computed_columns
    computed_columns_default_persisted computed_columns_reflect_persisted computed_columns_stored
    create_or_replace_view create_table_as create_temp_table_as cross_schema_fk_reflection ctes ctes_on_dml
    ctes_with_update_delete ctes_with_values date_historic datetime_historic datetime_interval datetime_literals
    datetime_timezone datetime_timezone_historic dbapi_lastrowid deferrable_fks delete_from emulated_lastrowid
    except_ expression_server_defaults fetch_expression fetch_first fetch_no_order_by
    fk_constraint_option_reflection_ondelete_noaction fk_constraint_option_reflection_ondelete_restrict
    fk_constraint_option_reflection_onupdate_restrict float_or_double_precision_behaves_generically
    foreign_key_constraint_name_reflection foreign_key_constraint_option_reflection_ondelete
    foreign_key_constraint_option_reflection_onupdate has_temp_table identity_columns identity_columns_standard
    implicit_default_schema index_ddl_if_exists indexes_check_column_order infinity_floats
    inline_check_constraint_reflection intersect isolation_level json_type legacy_unconditional_json_extract
    mod_operator_as_percent_sign nullsordering nvarchar_types order_by_label_with_expression percent_schema_names
    precision_numerics_enotation_small precision_numerics_many_significant_digits
    precision_numerics_retains_significant_digits reflects_pk_names regexp_match regexp_replace savepoints
    schema_create_delete server_defaults skip_autocommit_rollback supports_bitwise_and supports_bitwise_not
    supports_bitwise_or supports_bitwise_shift supports_bitwise_xor supports_distinct_on table_ddl_if_exists
    table_value_constructor temporary_views timestamp_microseconds tuple_in unicode_ddl update_from uuid_data_type
    views window_functions window_range window_range_non_numeric window_range_numeric
"""
# It runs these unless it is told otherwise.
UNSUPPORTED = "reflect_indexes_with_ascdesc temp_table_reflection"
# No requirement covers these alone. Each is a test's name, or that and the start of its parameters.
EXCLUDED = {
    "test_dialect_user_setting_is_restored": "needs a second isolation level",
    "test_get_temp_view_names": "temporary views are listed with the others",
    "test_reflect_identity": "the CACHE of an identity is not kept",
    "test_truediv_divisor[numeric_38_digit_divisor": "a decimal division overflows on its way",
    "test_truediv_divisor[numeric_many_decimals": "a decimal division overflows on its way",
}


class Requirements(SuiteRequirements):
    def get_isolation_levels(self, config):
        return {"default": "SERIALIZABLE", "supported": ["SERIALIZABLE", "AUTOCOMMIT"]}


for names, rule in (SUPPORTED, exclusions.open), (UNSUPPORTED, exclusions.closed):
    for name in names.split():
        assert hasattr(SuiteRequirements, name), name
        setattr(Requirements, name, property(lambda _, rule=rule: rule()))
